function [given, options] = take_flag(options, varargin)
% Say whether one of these words is among the options, and remove it.
at = cellfun(@(option) ischar(option) && any(strcmpi(option, varargin)), options);
given = any(at);
options(at) = [];
end
