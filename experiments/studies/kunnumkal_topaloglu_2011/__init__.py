"""Kunnumkal & Topaloglu (2011): decompositions of a warehouse that supplies retailers."""
