"""Other people's FITS images and HEALPix maps, brought to one grid."""
