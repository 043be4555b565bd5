format: jb-book
root: book/introduction
parts:
  - caption: Start here
    chapters:
      - file: docs/install
  - caption: The paper
    numbered: 1
    chapters:
      - file: book/homogenization
      - file: book/method
      - file: book/one_dimension
        sections:
          - file: book/one_dimension_paper
      - file: book/from_scratch
      - file: book/periodic
        sections:
          - file: book/periodic_paper
      - file: book/checkerboard
        sections:
          - file: book/checkerboard_paper
      - file: book/noise
        sections:
          - file: book/noise_paper
      - file: book/conventions
      - file: book/theory
      - file: book/reproduction
  - caption: Beyond the paper
    numbered: 1
    chapters:
      - file: book/design
      - file: book/wall
      - file: book/solver
      - file: book/fewer_boards
  - caption: Your own sample
    numbered: 1
    chapters:
      - file: book/laboratory
      - file: book/one_sample
      - file: book/tank
      - file: book/microstructure
  - caption: Five extensions
    numbered: 1
    chapters:
      - file: book/three_dimensions
      - file: book/elasticity
      - file: book/graded
      - file: book/linearisation
      - file: book/selection
  - caption: Reference
    chapters:
      - file: book/notation
      - file: docs/rerunning
      - file: docs/commands
      - file: docs/files
      - file: docs/electrodes
      - file: docs/images
      - file: docs/wall
      - file: docs/bulk
      - file: docs/accuracy
      - file: docs/large_runs
      - file: docs/benchmarks
      - file: docs/api
      - file: docs/development
      - file: book/bibliography
