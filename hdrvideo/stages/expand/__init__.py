"""SDR to HDR: the inverse tone mapping of Banterle, Chalmers and Scopigno, with point-splatted lights."""
