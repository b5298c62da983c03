"""Arrays in, arrays out: no pandas, formulas or models here."""
