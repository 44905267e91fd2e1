"""This package reads any delimited file or workbook as text cells, and the dates and numbers in
them.
"""
