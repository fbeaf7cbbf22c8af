"""Channel codes, and how their codewords fill a frame.

- `base.py`: `Code` and `Decoder`, which every code implements.
- `coding.py`: `Coding`, which interleaves codewords and places them among a frame's bits.
- `ldpc.py`: the LDPC code of 5G NR. Its sum-product decoder is in `ldpc_kernel.py`.
- `ldpc_stopping.py`, `ldpc_stopping_kernel.py`: the same decoder, which stops each codeword early.
- `transport_block.py`: NR's chain around that code, with `crc.py` and the sizes of `mcs.py`.
- `convolutional.py`: recursive systematic convolutional codes, decoded in `bcjr_kernel.py`.
- `turbo.py`: two convolutional codes in parallel, as in LTE.
- The text files hold tables from the 3GPP specifications.

An LLR is always ln P(0) / P(1). Decoders work on the tiles of `cellfree.simd`: float32 arrays of
[blocks, ..., lanes], with one codeword in each SIMD lane.

To add a code, subclass `Code` and `Decoder` in a new file here. Then offer its name for
`frame.code` in the scenario's schema, and build it in `cellfree/scenario/build/coding.py`.
"""
