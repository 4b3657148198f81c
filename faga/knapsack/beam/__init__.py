"""beam: a beam search over a maximum-entropy relaxation. docs/beam.md has the method."""
