"""Wu, Kuang, Ni, Huang, Guo and Lu, "Message-Passing Receiver for Joint Channel Estimation and
Decoding in 3D Massive MIMO-OFDM Systems". Equations and tables are numbered as there.
"""
