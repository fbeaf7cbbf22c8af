"""Engines, which run the nodes' programs and carry the messages between the nodes.

Every engine gives the same numbers, because every engine runs the same `Worker`. The driver is the
process that runs the study: it hands out batches of frames and adds up the scores.

    launch.py        Checks the user's choice of engine, and starts it. Begin reading here.
    base.py          `Engine`, the interface that a study uses.
    local.py         The local engine: all nodes of a batch in one process.
    cores.py         Shares a long run's work between the driver and child processes.
    portable.py      Decides whether work can move to a child process unasked.
    ray/             The Ray engine: nodes in actors, on one machine or on a cluster.
    worker.py        `Job`, and the `Worker` that draws frames, runs nodes and scores them.
    scheduler.py     Runs the programs of one worker's nodes, epoch by epoch.
    epoch.py         One epoch: it serves the programs' requests, and delivers their messages.
    asynchrony.py    An epoch whose programs ask what has arrived, and do not wait.
    processor.py     Counts a node's operations, and lets their virtual time pass.
    hand_ins.py      Finds the decisions that stood at the deadline.
    decisions.py     The decisions that stand at a node in the end, some missing or late.
    failures.py      Words the errors of a program.
    deadlocks.py     Finds the cause of a deadlock, and words it.
    programs.py      Starts the program of one node, with only what that node may know.
    virtual_network.py  Runs a whole network's programs inside the CPU, for NAME@cpu.
    placement.py     Decides which nodes share an actor, and on which host the actor runs.
    delivery/        Takes the decisions to where fronthaul.deliver_to wants them.
    tracing/         Records what happens in one frame, for `cellfree trace`.
    sizing.py        Chooses the batch size, and estimates the memory of a run.
    machines.py      Describes a host: its names, cores and memory.
    cgroups.py       Reads the limits that a container or Slurm puts on those cores and that memory.
    signals.py       Makes SIGTERM act as Ctrl-C while a run lasts.
    process_pool.py  The pool of child processes that `Cores` and `reproduce` use.
    allocator.py     Tunes the memory allocator in the processes that we start.

To add an engine, write a class with the `run` method of `Engine`, add its name to
`launch.ENGINES`, and start it in `Launch.start`.
"""
