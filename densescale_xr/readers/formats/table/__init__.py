"""Tables as spreadsheets and instruments save them: as text, as workbooks or as Parquet."""
