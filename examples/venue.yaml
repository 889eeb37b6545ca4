# Six headsets in a hall, on a 100 MHz carrier in band n78, served for the least power at the wall.
#   tilecast replay examples/heads.csv --scenario examples/venue.yaml --seconds 0.2
carrier: # docs/files.md has every term
  bandwidth_mhz: 100
  subcarrier_spacing_khz: 30
  tdd_pattern: DDDDDDDSUU
  control_symbols: 1
  dmrs_additional_position: 0 # RRC must signal pos0
  noise_figure_db: 7
  antennas: 32
  max_power_w: 1.25
  layers: 4
  receive_antennas: 2
  max_rank: 2
  prg_size: 4
  convention: linear # y = hᵀx, as Sionna and MATLAB give it
  energy_model: tr38864-cat1
objective: consumed
video:
  columns: 30
  rows: 15
  tile_rates_bps: [40000, 80000, 140000, 220000] # one tile, at levels 1 to 4
users: # the gains are made up: path losses of 72 to 78 dB
  - {id: u1, quality: 3, gain: 4.0e-8, csi_error_db: -20, viewport: {yaw_deg: -70, pitch_deg: 5}}
  - {id: u2, quality: 3, gain: 2.5e-8, csi_error_db: -20, viewport: {yaw_deg: -30, pitch_deg: -10}}
  - {id: u3, quality: 4, gain: 5.0e-8, csi_error_db: -20, viewport: {yaw_deg: 60, pitch_deg: 10}}
  - {id: u4, quality: 3, gain: 3.2e-8, csi_error_db: -20, viewport: {yaw_deg: 80, pitch_deg: -5}}
  - {id: u5, quality: 4, gain: 6.3e-8, csi_error_db: -20, viewport: {yaw_deg: 10, pitch_deg: 0}}
  - {id: u6, quality: 3, gain: 1.6e-8, csi_error_db: -20, viewport: {yaw_deg: -5, pitch_deg: 15}}
