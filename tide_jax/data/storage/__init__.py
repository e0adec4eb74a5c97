"""Getting at stored bytes and text: archives, compression, tables and the cache's folder."""
