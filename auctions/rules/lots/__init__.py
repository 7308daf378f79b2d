"""Cutting a portfolio into lots, each of which is sold in an auction of its own."""
