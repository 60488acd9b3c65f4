function scores = matched(problem, options)
order = 2;
if isfield(options, 'order')
    order = options.order;
end
scores = sum(abs(problem.S' * problem.Y) .^ order, 2);
end
