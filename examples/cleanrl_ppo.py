"""PPO in one file, in the style of CleanRL, on the native vector env. Then its exact grade."""

import gymnasium as gym
import torch
from torch import nn

from restock.experiments import compare

ENV_ID = "restock/LostSales-v1"
ENVS, ROLLOUT, EPOCHS, MINIBATCHES = 256, 16, 4, 4
GAMMA, GAE_LAMBDA, CLIP, LEARNING_RATE = 0.9, 0.8, 0.2, 5e-3


def network(inputs, outputs):
    """Two hidden layers. Its outputs start near 0, which as an action is the env's own rule."""
    last = nn.Linear(64, outputs)
    nn.init.orthogonal_(last.weight, 0.01)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), last)


@torch.no_grad()
def collect(envs, observation, policy, critic):
    """Play `ROLLOUT` periods. Returns the next observation, and a batch to learn from."""
    steps = []
    for _ in range(ROLLOUT):
        seen = torch.as_tensor(observation)
        action = (distribution := policy(seen)).sample()
        observation, reward, terminated, truncated, info = envs.step(action.numpy())
        # A time limit does not end the business, so the last state still has its value.
        following = torch.as_tensor(info.get("final_obs", observation))
        future = critic(following)[:, 0] * torch.as_tensor(~terminated)
        value = critic(seen)[:, 0]
        error = torch.as_tensor(reward).float() + GAMMA * future - value
        goes_on = torch.as_tensor(~(terminated | truncated))
        steps.append((seen, action, distribution.log_prob(action).sum(1), value, error, goes_on))
    seen, actions, log_probs, values, advantages, goes_on = map(
        torch.stack, zip(*steps, strict=True)
    )
    for t in reversed(range(ROLLOUT - 1)):
        advantages[t] += GAMMA * GAE_LAMBDA * goes_on[t] * advantages[t + 1]
    batch = seen, actions, log_probs, advantages, values + advantages
    return observation, [part.flatten(0, 1) for part in batch]


def main(steps=500_000, seed=0):
    """The table of the trained actor and the best base-stock policy."""
    torch.manual_seed(seed)
    envs = gym.make_vec(ENV_ID, ENVS, reward="scaled", autoreset_mode="SameStep")
    inputs, outputs = envs.single_observation_space.shape[0], envs.single_action_space.shape[0]
    actor, critic = network(inputs, outputs), network(inputs, 1)
    log_std = nn.Parameter(torch.full((outputs,), -1.0))
    parameters = [*actor.parameters(), *critic.parameters(), log_std]
    optimiser = torch.optim.Adam(parameters, LEARNING_RATE)
    iterations = steps // (ENVS * ROLLOUT)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, iterations)

    def policy(observations):
        return torch.distributions.Normal(actor(observations), log_std.exp())

    observation, _ = envs.reset(seed=seed)
    for _ in range(iterations):
        observation, batch = collect(envs, observation, policy, critic)
        for _ in range(EPOCHS):
            for rows in torch.randperm(ENVS * ROLLOUT).chunk(MINIBATCHES):
                seen, action, log_prob, advantage, target = (part[rows] for part in batch)
                advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)
                ratio = (policy(seen).log_prob(action).sum(1) - log_prob).exp()
                gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
                loss = 0.5 * (critic(seen)[:, 0] - target).square().mean() - gain.mean()
                optimiser.zero_grad()
                loss.backward()
                nn.utils.clip_grad_norm_(parameters, 0.5)
                optimiser.step()
        schedule.step()
    return compare(ENV_ID, {"my ppo": actor, "rule": "base-stock"})


if __name__ == "__main__":
    print(main()[["policy", "cost", "gap_percent", "exact"]])
