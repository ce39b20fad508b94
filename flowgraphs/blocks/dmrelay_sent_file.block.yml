id: dmrelay_sent_file
label: Sent File
category: '[dmrelay]'
flags: [python]

parameters:
- {id: path, label: File, dtype: file_open}

outputs:
- {domain: stream, dtype: byte}

templates:
  imports: import dmrelay_blocks
  make: dmrelay_blocks.SentFile(${path})

documentation: |-
  Gives the file's bytes once, and then random bytes that keep the stream going.

  Do not send a file in a loop. Each repeat has other artificial noise, so an eavesdropper that averages them reads the file.

file_format: 1
