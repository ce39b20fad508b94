id: dmrelay_line_array
label: Line Array to Probe
category: '[dmrelay]'
flags: [python]

parameters:
- {id: elements, label: Elements, dtype: int, default: elements}
- {id: spacing_wavelengths, label: Spacing (wavelengths), dtype: real, default: '0.5'}
- {id: path_gain_db, label: Path Gain (dB), dtype: real, default: '0'}
- {id: angle_deg, label: Angle (degrees), dtype: real, default: '90'}

inputs:
- {domain: stream, dtype: complex, vlen: '${ elements }'}

outputs:
- {domain: stream, dtype: complex}

asserts:
- ${ elements > 0 }

templates:
  imports: import dmrelay_blocks
  make: dmrelay_blocks.LineArray(${elements}, ${spacing_wavelengths}, ${path_gain_db}, ${angle_deg})
  callbacks:
  - set_angle_deg(${angle_deg})

documentation: |-
  What a probe hears of an ideal line array, before its own noise.

  The angle is measured from the array's axis, so 90 degrees is broadside. It may change while the flowgraph runs.

file_format: 1
