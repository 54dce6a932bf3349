"""From named arrays to Trajectories: pure functions that return their findings and notes.

The steps run in this order, and none changes what an earlier one found.

1. `columns` splits a text table into arrays, and `companions` joins files that belong together.
2. `layout` finds, for each source, its `coordinates` and its `fields`. The `axes` of a field get
   their roles from their `labels`, else from their `lengths`.
3. `pieces` cuts each source into the shares of single runs, which then get their `times` and
   `parameters`: from the files, from the `filenames`, or from a `run_table`.
4. `runs` groups the pieces, checks them against each other, and finds the `common_times` and the
   `space` that they share.
5. `screening` leaves out constant arrays, and finds whether the runs differ in their `shapes`.
6. `values` reads one run at a time. The first one settles the `periods`.
"""
