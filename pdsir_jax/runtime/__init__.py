"""Compiling, keys, files and checks of arguments: nothing here is about epidemics."""
