"""The tracer, which reads fitted transformers to group their features into terms."""
