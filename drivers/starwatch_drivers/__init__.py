"""Bytes and files in, sample batches out."""
