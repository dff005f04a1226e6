"""Tables in CSV files and workbooks: columns, records of measurements, and cases."""
