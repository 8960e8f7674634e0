brainnorm_module(AGSN)
