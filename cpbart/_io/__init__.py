"""The model file and pickles: one writer, a reader for each format, and the migrations."""
