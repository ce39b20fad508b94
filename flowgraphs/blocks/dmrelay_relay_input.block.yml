id: dmrelay_relay_input
label: First Hop and Secret Noise
category: '[dmrelay]'
flags: [python]

parameters:
- {id: elements, label: Elements, dtype: int, default: elements}
- {id: gains, label: Source Gains, dtype: string, hide: part}
- {id: noise_dbm, label: Noise (dBm), dtype: real, default: '-10'}

inputs:
- {domain: stream, dtype: complex}

outputs:
- {domain: stream, dtype: complex, vlen: '${ 3 * elements }'}

templates:
  imports: import dmrelay_blocks
  make: dmrelay_blocks.RelayInput(${elements}, ${gains}, ${noise_dbm})

documentation: |-
  Turns the source's symbols, of unit power, into the vectors that the Relay block takes.

  It computes what each of the relay's antennas receives, and draws the artificial noise from the operating system's secret random source.

  "Source Gains" has one complex number for each element, in sqrt(mW), with commas between them. "dmrelay array" prints them for its scenario.

file_format: 1
