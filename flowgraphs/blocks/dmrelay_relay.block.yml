id: dmrelay_relay
label: Relay W y + F v
category: '[dmrelay]'
flags: [python]

parameters:
- {id: elements, label: Elements, dtype: int, default: elements}
- {id: design, label: Design File, dtype: file_open, default: '', hide: part}

inputs:
- {domain: stream, dtype: complex, vlen: '${ 3 * elements }'}
- {domain: message, id: weights, optional: true}

outputs:
- {domain: stream, dtype: complex, vlen: '${ elements }'}

asserts:
- ${ elements > 0 }

templates:
  imports: import dmrelay_blocks
  make: dmrelay_blocks.Relay(${elements}, ${design})

documentation: |-
  The amplify-and-forward relay, on one Multiply by Matrix block.

  Each input vector holds N samples of y (what the relay received), N of v (the draws of the artificial noise) and N of sounding, which is added unweighted. Each output vector holds one sample for each element, in sqrt(mW).

  A message on "weights" replaces the matrix [W F]: N rows of 2 N complex numbers. Until the first one, the block uses the design file, which "dmrelay solve --out" writes. With no file, only the sounding comes out.

file_format: 1
