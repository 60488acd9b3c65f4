function [y, at] = maxk(x, k, varargin)
% Return the k largest entries along an axis, and their indices.
[y, at] = best('descend', x, k, varargin);
end
