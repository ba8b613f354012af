"""Regression of a code's outputs on its inputs. Arrays go in and arrays come out."""
