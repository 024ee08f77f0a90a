"""Study files, and the jobs that they describe."""
