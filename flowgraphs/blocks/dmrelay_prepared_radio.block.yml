id: dmrelay_prepared_radio
label: Prepared AD936x
category: '[dmrelay]'
flags: [show_id, python]

parameters:
- {id: uri, label: Radio URI, dtype: string}
- {id: frequency_hz, label: Frequency, dtype: real}
- {id: transmit, label: Transmits, dtype: bool, default: 'False'}
- {id: licensed, label: Licensed, dtype: int, default: '0', hide: part}
- {id: sample_rate_hz, label: Sample Rate, dtype: real, default: '0', hide: part}

value: ${ uri }

templates:
  imports: import dmrelay_blocks
  var_make: self.${id} = ${id} = dmrelay_blocks.prepare_radio(${uri}, ${frequency_hz}, ${transmit}, ${licensed}, ${sample_rate_hz})

documentation: |-
  A variable that holds a radio's URI, and sets the radio up before gr-iio opens it. Give it to the FMComms2 block as its URI.

  The transmit LO moves to the frequency first, so that the chip's calibration tones fall there. A radio that transmits gets that LO powered up, which dmrelay leaves off. A radio that only listens sends nothing.

  Unless "Licensed" is 1, a transmitter stops if its signal would leave the licence-free bands.

file_format: 1
