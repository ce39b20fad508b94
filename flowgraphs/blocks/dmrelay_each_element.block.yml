id: dmrelay_each_element
label: For Each Element
category: '[dmrelay]'
flags: [python]

parameters:
- {id: elements, label: Elements, dtype: int, default: elements}
- id: make_block
  label: Block
  dtype: raw
  default: 'lambda n: blocks.multiply_const_cc(1)'
  hide: part

inputs:
- {domain: stream, dtype: complex, vlen: '${ elements }'}

outputs:
- {domain: stream, dtype: complex, vlen: '${ elements }'}

asserts:
- ${ elements > 0 }

templates:
  imports: |-
    from gnuradio import analog, blocks, filter
    import dmrelay_blocks
  make: dmrelay_blocks.EachElement(${elements}, ${make_block})

documentation: |-
  Puts one block in the path of every element, however many there are.

  Block is a function from the element's number n, counted from 0, to a block with one complex input and one complex output at the same rate:

  lambda n: filter.fir_filter_ccf(1, [0.1, 0.8, 0.1])
  lambda n: blocks.rotator_cc(0.01)
  lambda n: blocks.multiply_const_cc(0 if n == 2 else 1)

file_format: 1
