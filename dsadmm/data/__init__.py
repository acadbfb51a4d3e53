"""From people's files to encoded rows.

Every file takes the same three steps, alone or as one of many sites. A reader turns it into a
`Table` or a `Matrix`. Its summary is merged with the other sites' and agreed into one `Encoding`.
The encoding then turns it into a `Shard`, and later turns new files into rows for prediction.
"""

from dsadmm.data.encoding.schema import Encoding
from dsadmm.data.options import ReadOptions

# The rest is imported where it is used: a peer that is sent its shard needs no reader.
__all__ = ["Encoding", "ReadOptions"]
