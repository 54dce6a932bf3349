"""From named arrays to Trajectories: pure functions that return their findings and notes.

The steps run in this order, and none changes what an earlier one found. A step that meets two
readings raises an AmbiguityError with the options for each.

1. `columns` splits a text table into arrays. `companions` and `field_files` join files, and
   `signal_sources` sets apart what varies with time alone.
2. `layout` finds, for each source, its `coordinates` and its `fields`. The `axes` of a field get
   their roles from their `labels`, else from their `lengths`, else the user gets `choices`.
3. `pieces` cuts each source into the shares of single runs. `gathering` lists their `variables`,
   from the files, the `filenames` and a `run_table`. One may give the `times`, some are
   `parameters`, and `differences` accounts for the rest.
4. `runs` groups the pieces, checks them against each other, and finds the `common_times` and the
   `space` that they share.
5. `screening` leaves out constant arrays, and finds whether the runs differ in their `shapes`.
   `regions` keeps the named sets that all runs share.
6. `signals` gives each run its inputs, and `starts` finds whether such runs start alike.
   `series` brings the results that vary with time alone to the frames' times.
7. `values` reads one run at a time. The first one settles the `periods`.
"""
