"""How peers run a program together. It knows nothing of models, and has no socket, clock or disk.

A program is a generator that every peer runs on its own rows: in dsadmm, a job's analysis. It
yields the requests in `stages`, such as a sum over all peers, and is sent their answers.
`side_by_side` lets several such generators share their rounds.

Peers move in lock step. In each round every peer sends one message to each neighbour, and it ends
the round when it holds one from each (`mailbox`). Sums ride on those messages, up a spanning tree
to its root, whose answer comes back down (`rounds`). An `epoch` serves the program's requests
with such rounds, and writes their answers in a `journal`. When a peer has crashed, every `node`
begins a new epoch, and replays the journal to bring the program back to where it was.

Callers drive a `node`, and read its `stats`. `lockstep` drives all of a job's nodes in one process.
"""
