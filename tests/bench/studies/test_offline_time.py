import bench
from bench.measuring.record_files import read_results
from bench.measuring.records import Results
from bench.studies import STUDIES
from problems import Dataset
from tests.methods.baseline_data import sample, wave


class Timed(Dataset):
    def generation_seconds(self):
        return 2.0


def test_interpolation_gets_no_more_runs_than_the_fit_would_buy(tmp_path):
    runs = sample(wave, [1 + run / 10 for run in range(30)])
    options = {"problems": [Timed("waves", runs)], "methods": ["interp"], "isolate": False}
    bench.study("offline-time", tmp_path, **options)
    records = [each.with_row(fit_s=19.0) for each in read_results(tmp_path).records]
    [table] = STUDIES["offline-time"].all_tables(Results(records, []))
    [[_, method, own, _, _, bought, tried, error]] = table.rows
    assert (method, own, bought, tried) == ("interp", "10", "19", "14")
    [rival] = [each.row for each in records if each.row.n_train == 14]
    assert float(error) == float(f"{rival.rel_error:.2e}")
