id: dmrelay_required
label: Required Parameter
category: '[dmrelay]'
flags: [show_id, python]

parameters:
- {id: parameter, label: Parameter, dtype: raw}
- {id: placeholder, label: In the Editor, dtype: raw, hide: part}

value: ${ parameter or placeholder }

templates:
  imports: import dmrelay_blocks
  var_make: self.${id} = ${id} = dmrelay_blocks.required(${parameter}, "${parameter}")

documentation: |-
  A variable that takes a parameter's value, and stops the flowgraph before any block is made if that value is empty or zero. Without it, gr-iio would open whichever radio it found.

  "In the Editor" lets the editor check the other blocks while the parameter is empty. It is never used at run time.

file_format: 1
