"""A game with data files, constraint functions and absolute values, and its answer."""

GAME = """
def cost(x, agent):
    return ((x[agent.block] - agent.params["want"] / 2) ** 2).sum()

def disc(block, params):
    return block @ block - 25

def budget(x, params):
    return x[2] ** 2 - params["cap"]
"""
SCENARIO = """
version: 1
game: {type: game.py, params: {cap: 4}}
clusters:
  A: {agents: {a: {want: !file a.csv}}, dim: 2, constraints: {function: disc}}
  B: {agents: {b: {want: !file b.csv}}, dim: 2, abs_cost: {weight: [2, 4]}}
shared_constraints: {function: budget}
"""
ANSWER = [3, 4, 2, 0]  # B's first entry would be 4, and 2 (2 - 5) + 2 + 4 multiplier = 0


def write(folder):
    folder.mkdir(exist_ok=True)
    files = {"game.py": GAME, "s.yaml": SCENARIO, "a.csv": "12\n16", "b.csv": "10\n2"}
    for name, text in files.items():
        (folder / name).write_text(text)
    return folder / "s.yaml"
