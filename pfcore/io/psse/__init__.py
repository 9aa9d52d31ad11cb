"""PSS/E: RAW files of revisions 30 to 35 and RAWX files, with the SEQ file beside them."""
