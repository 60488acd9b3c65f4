function [value, options] = take_value(options, name, choices)
% Return the word that follows a name among the options, and remove both. The first choice is the default.
value = choices{1};
at = find(strcmpi(options, name), 1);
if ~isempty(at)
    value = validatestring(options{at + 1}, choices);
    options(at:at + 1) = [];
end
end
