function trial = cell_of(fields)
trial.S = exp(2i * pi * rand(5, 12)) / sqrt(5);
trial.active = randperm(12, 3);
trial.Y = trial.S(:, trial.active) * randn(3, 4) + 0.1 * randn(5, 4);
trial.sigma2 = 0.01;
end
