"""Starting a member's program, serial or parallel, and leaving nothing of it behind.

Before the run, `reading` finds how a command's ranks start, and `launchers` which MPI it needs.
For each member, `launch` puts together the `cores`, the `environment` and the launcher's options.
`process` runs that in one of the `work_folders`, and the launcher starts `rank` for each rank.
"""
