"""The jobs. Each package has the job, its result type, and that type's figures."""
