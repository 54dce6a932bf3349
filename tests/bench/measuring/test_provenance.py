from bench.measuring.provenance import name_processor

CPUINFO = (
    "processor\t: 0\ncpu family\t: {}\nmodel\t\t: 1\nmodel name\t: AMD EPYC\npower management:\n\n"
)


def test_generations_of_one_name_are_different_machines():
    assert name_processor(2 * CPUINFO.format(25)) == "AMD EPYC (family 25 model 1)"
    assert name_processor(CPUINFO.format(26)) == "AMD EPYC (family 26 model 1)"


def test_other_architectures_give_what_they_have():
    assert name_processor("processor\t: 0\nmodel name\t: ARMv7 Processor\n") == "ARMv7 Processor"
    assert name_processor("processor\t: 0\nCPU part\t: 0xd0c\n") is None
