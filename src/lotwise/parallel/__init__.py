"""Work spread over local processes or MPI ranks."""
