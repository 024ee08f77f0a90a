"""The benchmarks. Without this file, a dependency's stray package of this name would hide them."""
