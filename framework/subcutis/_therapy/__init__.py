"""The therapy layer, one user of the engine: insulin → gate → glucose → sensor → window."""
