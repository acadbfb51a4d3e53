"""How peers run a program together. It knows nothing of models, and has no socket, clock or disk.

A program is a generator that every peer runs on its own rows. It yields the requests in `stages`,
such as a sum over all peers, and is sent their answers. `side_by_side` lets several such
generators share their rounds.

Peers move in lock step. In each round every peer sends one message to each neighbour, and it ends
the round when it holds one from each (`mailbox`). Sums ride on those messages, up a spanning tree
to its root, whose answer comes back down (`rounds`). An `epoch` serves the program's requests
with such rounds, and writes their answers in a `journal`. When a peer has crashed, every `node`
begins a new epoch, and runs the program through the journal to where it was.
"""
