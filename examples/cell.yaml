# Four headsets in a 20 MHz NR cell. The numbers are made up, but plausible. docs/api.md has every field.
radio:
  antennas: 8
  subcarriers: 51 # resource blocks at 30 kHz
  subcarrier_bandwidth_hz: 288960 # one block's data symbols a second
  noise_w: 7.2e-15 # on one block, at a noise figure of 7 dB
  snr_gap_db: 3
  convention: hermitian # y = hᴴx; Sionna and MATLAB give linear, y = hᵀx
video:
  columns: 30
  rows: 15
  tile_rates_bps: [40000, 80000, 140000, 220000] # one tile, at levels 1 to 4
users: # in the order of the channels' user axis
  - id: u1
    quality: 3
    gain: 4.0e-11 # linear: a path loss of 104 dB
    viewport: {yaw_deg: -70, pitch_deg: 5}
  - id: u2
    quality: 3
    gain: 2.5e-11
    viewport: {yaw_deg: -30, pitch_deg: -10}
  - id: u3
    quality: 4
    gain: 5.0e-11
    viewport: {yaw_deg: 60, pitch_deg: 10}
  - id: u4
    quality: 3
    gain: 3.2e-11
    transcode_w: 2.0e-5 # it can take a higher level, and lower it itself
    viewport: {yaw_deg: 80, pitch_deg: -5}
