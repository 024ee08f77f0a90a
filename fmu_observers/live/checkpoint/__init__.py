"""The file from which a live run resumes."""
