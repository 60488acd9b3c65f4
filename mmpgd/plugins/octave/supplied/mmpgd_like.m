function y = mmpgd_like(name, varargin)
% Call rand, randn, randi or eye with 'like'. Complex normal numbers have a variance of 1, as in MATLAB.
model = varargin{end};
y = feval(name, varargin{1:end - 2});
if ~isreal(model) && ~strcmp(name, 'eye')
    y = complex(y, feval(name, varargin{1:end - 2})) / merge(strcmp(name, 'randn'), sqrt(2), 1);
end
y = cast(y, class(model));
end
