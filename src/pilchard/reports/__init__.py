"""Figures, tables and HTML, made from saved runs."""
