"""The largest inputs accepted. Each is checked before the memory for it is allocated."""

MAX_FEATURES = 1 << 24
MAX_SHARED_ENTRIES = 1 << 20  # of the variables that the sites' own problems share
MAX_PEERS = 2048
MAX_CLASSES = 1000
MAX_FOLDS = 1000
MAX_SHARD_BYTES = 16 << 30
MAX_WORKBOOK_BYTES = 1 << 30  # unpacked
# A plan or a result: the model and its feature names.
MAX_DOCUMENT_BYTES = 1 << 30
# A sum or a decision on a round's message is at most this, plus SUM_VECTORS model vectors.
MAX_SUM_BYTES = 64 << 20
SUM_VECTORS = 128
# Anything larger travels in pieces, so that a broken transfer loses at most one.
CHUNK_BYTES = 1 << 18
# Calls open at once on one peer: from every other peer, for a relay, and from operators.
MAX_OPEN_CALLS = 4 * MAX_PEERS
