version: 1
game: {type: feeder.py}
clusters:
  site: {block: sum, agents: {hub: {}, van: {}, gone: {}}, graph: complete, constraints: {upper: 30}}
algorithm: {mode: async, continuous: true}
