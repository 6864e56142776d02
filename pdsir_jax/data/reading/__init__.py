"""Read case counts from files as people save them, and ask where a file is ambiguous.

The folders are the stages: cells, files, table, times, counts, doubts.
Each imports only earlier ones.
"""

from pdsir_jax.data.reading.contacts import read_contacts
from pdsir_jax.data.reading.messages import ReadingWarning
from pdsir_jax.data.reading.places import read_places
from pdsir_jax.data.reading.reader import read_incidence

__all__ = ["ReadingWarning", "read_contacts", "read_incidence", "read_places"]
