# PPO's settings for the -v1 envs, as an rl_zoo3 hyperparameter file:
#
#   python -m rl_zoo3.train --algo ppo --env restock/LostSales-v1 \
#       --gym-packages restock --conf-file examples/ppo.yml

restock/LostSales-v1: &settings
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 32
  n_steps: 64
  batch_size: 512
  n_epochs: 5
  # An order has little effect beyond its lead time, so looking further ahead only adds noise.
  gamma: 0.9
  gae_lambda: 0.8
  learning_rate: lin_5e-3
  # Observations are scaled already; costs are not.
  normalize: {norm_obs: false, norm_reward: true}

restock/SingleStage-v1: *settings
restock/Serial-v1: *settings
restock/Warehouse-v1: *settings
restock/Allocation-v1: *settings
restock/Network-v1: *settings
