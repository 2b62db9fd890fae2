"""The problems. A problem set's package is imported only when one of its problems is built."""
