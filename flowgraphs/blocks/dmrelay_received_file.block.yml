id: dmrelay_received_file
label: Received File
category: '[dmrelay]'
flags: [python]

parameters:
- {id: sent, label: Sent File, dtype: file_open}

inputs:
- {domain: stream, dtype: byte}

templates:
  imports: import dmrelay_blocks
  make: dmrelay_blocks.ReceivedFile(${sent})

documentation: |-
  Keeps as many bytes as the sent file has, and writes them to a file of the same name with ".received" added. It prints how many bits are wrong, and discards all later bytes.

file_format: 1
